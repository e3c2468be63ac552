"""What `fpopinion reproduce` computes and draws."""
