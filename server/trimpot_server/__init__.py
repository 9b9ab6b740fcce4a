"""Sessions, leases, the store, and the gRPC and HTTP transports. Internal."""
