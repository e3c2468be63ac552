"""What `bifurcations` is made of: the result, and the branches and events of each kind of study."""
