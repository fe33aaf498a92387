"""Tests by name, and meta-analysis: evidences that need a quadrature or a formula, and no count."""
