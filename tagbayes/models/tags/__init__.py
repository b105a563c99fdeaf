"""What the attrition and Brownie models share: everything but how fish grow."""
