$schema: https://json-schema.org/draft/2020-12/schema
description: What the workflow builds.
type: object
additionalProperties: false
required: [studies]
properties:
  studies:
    description: Study files, relative to the working directory. Each is named after its file.
    type: array
    minItems: 1
    items: {type: string}
  overrides:
    description: For a study's name, keys that replace those in its file.
    type: object
    additionalProperties: {type: object}
    default: {}
  results:
    description: The folder of the results.
    type: string
    default: results
  paper:
    description: >-
      Compare with the paper, for those of `period_doubling`, `chaos` and `cessi` that are listed.
    type: boolean
    default: false
