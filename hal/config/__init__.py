"""The tables of a bench file that belong to no driver: the array, its antennas and the radar's waveform."""
