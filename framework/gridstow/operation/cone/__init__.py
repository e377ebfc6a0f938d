"""The paper's cone relaxation of the whole network."""
