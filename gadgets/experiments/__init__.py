"""One folder for each experiment, with its gadgets, their maths and their estimates."""
