"""From a sensor to blocks on the bus: pairing, drivers, links, protocols and timing."""
