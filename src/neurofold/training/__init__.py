"""Fit and save one fold's model. The DataModule, the LightningModule and the Trainer are here."""
