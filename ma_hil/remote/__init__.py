"""Any platform, offered over ZeroMQ. docs/protocol.md is the protocol."""
