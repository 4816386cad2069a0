"""What each kind of sensor says and is told. Pure: bytes in, readings out, with a bounded buffer."""
