"""Any platform, offered over ZeroMQ. docs/remote.md is the protocol."""
