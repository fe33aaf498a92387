"""The integral over a few real coordinates with one peak, by importance sampling. It declines any other."""
