"""Is there mass that the maps and their chains miss? In a tail, or where a second opinion finds it."""
