"""Following scans as they run: interim fits, the ZeroMQ feed, and the live page that reads it."""
