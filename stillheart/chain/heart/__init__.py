"""What is measured and cut from finished images, for the gadgets and for `stillheart measure` alike."""
