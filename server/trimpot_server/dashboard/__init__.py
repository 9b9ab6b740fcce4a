"""The pages that show a session: live on the HTTP port (`routes`), or as one file (`report`).

Both replay finished trials into a `Run`, and put a page together from the same `parts`.
"""
