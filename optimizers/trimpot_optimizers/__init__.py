"""The problem, the surrogates and the algorithms. No gRPC, no I/O, no clock. Internal."""
