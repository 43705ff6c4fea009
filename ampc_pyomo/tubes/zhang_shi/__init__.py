"""Zhang & Shi's vector tube, which ends in the invariant set Z and the γ box."""
