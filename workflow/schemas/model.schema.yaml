$schema: https://json-schema.org/draft/2020-12/schema
description: A system of differential equations.
type: object
additionalProperties: false
required: [equations]
properties:
  equations:
    description: The rate of change of each variable, in the order of the variables.
    type: object
    minProperties: 1
    additionalProperties: {type: string}
  definitions:
    description: Named quantities, and functions with arguments. They may refer to each other.
    type: object
    additionalProperties: {type: string}
    default: {}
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
  history:
    description: The past of a delayed quantity before t = 0, as a formula in `t`. By default its start.
    type: object
    additionalProperties: {type: string}
  indices:
    description: The range of each index, as `1..N` or as `{from, to, ends}`.
    type: object
    additionalProperties:
      anyOf:
        - {type: string}
        - type: object
          additionalProperties: false
          required: [from, to]
          properties:
            from: {description: The first value., type: string}
            to: {description: The last value., type: string}
            ends: {description: "What lies beyond: `periodic`, `closed` or a value.", type: string}
    default: {}
  delay_nodes:
    description: The number of variables that stand for each delay. By default 12.
    type: integer
    minimum: 1
    maximum: 48
