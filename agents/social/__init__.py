"""How members change their coalition, policy or equipment from one day to the next."""
