"""Made-up heart signals, for the demo, for load tests, and for trying the gateway with no sensor."""
