"""The better maps that the pilot can buy. Each is a `Candidate`, in a file of its own."""
