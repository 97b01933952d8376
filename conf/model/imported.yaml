# A .nam or RTNeural file, evaluated beside our models: model=imported model.path=theirs.nam
defaults: [family_imported, _self_]
