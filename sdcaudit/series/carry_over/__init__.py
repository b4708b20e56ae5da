"""What a new release takes over from the earlier ones: their masking, pseudo-PSUs, protected values and ids."""
