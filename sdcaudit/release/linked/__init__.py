"""Further tables of one sample: opened beside the main file, given its masking, and joined as an outsider would."""
