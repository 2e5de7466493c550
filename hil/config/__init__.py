"""Loop, profile and service files, and gains in the form that a loop file gives them."""
