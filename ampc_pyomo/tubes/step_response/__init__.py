"""The tube on step responses, for transfer matrices with dead time, and textbook DMC beside it."""
