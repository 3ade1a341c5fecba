name: emglab
classes: [control, als]
