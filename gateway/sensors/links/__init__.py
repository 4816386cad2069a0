"""The ways that bytes reach the gateway: serial ports, sockets and Bluetooth."""
