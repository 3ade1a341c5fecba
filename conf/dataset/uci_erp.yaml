name: uci_erp
channels: [Fz, Cz, Pz, Oz, P3, P4, PO7, PO8]
