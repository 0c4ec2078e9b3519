"""The tools. Each is one command of the engine, with the parameters that it offers. Their ids are public."""
