"""The linopy model: each component's equations, the sizes, the meter and the network."""
