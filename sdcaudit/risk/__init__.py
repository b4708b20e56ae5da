"""The re-identification risk of a survey file, on its keys alone and with the areas that its weights give away."""
