"""Follow a room that changes: hold and listen, forget as fast as it changes, look when it pays."""
