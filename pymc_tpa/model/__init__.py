"""All that knows PyMC graphs: the flat density, refusals, the prior's mass, draws under the model's names."""
