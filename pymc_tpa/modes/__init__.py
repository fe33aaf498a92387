"""Where is the mass? Starts, climbs and symmetries."""
