# Compares learning rates for synthetic.yaml on validation images; one rate serves all targets. The paper's is 5e-5,
# and it does not say for how many steps.
extends: synthetic.yaml
split: validation
data: {limits: {validation: 400}}
repeats: 1
variants:
  rate-5e-5: {phases.adapt.learning_rate: 5e-5}
  rate-5e-4: {phases.adapt.learning_rate: 5e-4}
  rate-3e-3: {phases.adapt.learning_rate: 3e-3}
