"""The density in time: meshes that adapt, implicit steps, and the errors of both."""
