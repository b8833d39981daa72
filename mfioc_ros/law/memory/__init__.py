"""Laws with memory: integrals, differences, filters, a gain on the reference, and anti-windup."""
