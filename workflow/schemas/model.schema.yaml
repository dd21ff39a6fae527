$schema: https://json-schema.org/draft/2020-12/schema
description: A system of ordinary differential equations.
type: object
additionalProperties: false
required: [equations]
properties:
  equations:
    description: The rate of change of each variable, in the order of the variables.
    type: object
    minProperties: 1
    additionalProperties: {type: string}
  parameters:
    description: Named constants. They may refer to each other.
    type: object
    additionalProperties: {type: string}
    default: {}
  initial:
    description: The start of the first run. Variables left out start at 0.
    type: object
    additionalProperties: {type: string}
    default: {}
