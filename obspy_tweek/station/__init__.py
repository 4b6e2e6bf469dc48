"""What is known of a station: its settings, its antennas and where it is."""
