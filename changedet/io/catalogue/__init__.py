"""The one way from what the user gave to a Stack: arguments, images, passes, and their assembly."""
