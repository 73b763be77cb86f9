"""What a band is, by its producer's conventions. A module for each producer, and general rules."""
