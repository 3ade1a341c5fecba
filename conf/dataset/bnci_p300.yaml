name: bnci_p300
channels: [Fz, Cz, Pz, Oz, P3, P4, PO7, PO8]
event: target
