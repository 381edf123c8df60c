# The GitHub Action. It builds pwconform from this checkout, and scripts/action does the work.
name: pwconform
description: Check and fuzz the user, group and login functions of a libc or an NSS module

inputs:
  target:
    description: The libc or NSS module to test, as for --target
    required: true
  baseline:
    description: A file of accepted causes, as for --baseline
    default: ""
  fuzz-seconds:
    description: How long to fuzz once the check has passed; 0 leaves fuzzing out
    default: "60"
  check-arguments:
    description: More arguments for pwconform check, separated by white space
    default: ""
  fuzz-arguments:
    description: More arguments for pwconform fuzz, separated by white space
    default: ""
  working-directory:
    description: The folder that the paths in the other inputs are relative to
    default: .
  artifact-name:
    description: The name of the artifact that holds the case files that fuzzing saves
    default: pwconform-findings
  binary:
    description: A pwconform that is already built, to run in place of building one
    default: ""

runs:
  using: composite
  steps:
    - id: cache-key
      if: inputs.binary == ''
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action" cache-key'

    # Restoring and saving are separate steps, because actions/cache saves nothing in a job that fails.
    - id: restore
      if: inputs.binary == ''
      uses: actions/cache/restore@v4
      with:
        key: ${{ steps.cache-key.outputs.key }}
        path: ${{ steps.cache-key.outputs.path }}

    - if: inputs.binary == '' && steps.restore.outputs.cache-hit != 'true'
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action" build'

    - if: inputs.binary == '' && steps.restore.outputs.cache-hit != 'true'
      uses: actions/cache/save@v4
      with:
        key: ${{ steps.cache-key.outputs.key }}
        path: ${{ steps.cache-key.outputs.path }}

    - id: test
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      env:
        INPUT_TARGET: ${{ inputs.target }}
        INPUT_BASELINE: ${{ inputs.baseline }}
        INPUT_FUZZ_SECONDS: ${{ inputs.fuzz-seconds }}
        INPUT_CHECK_ARGUMENTS: ${{ inputs.check-arguments }}
        INPUT_FUZZ_ARGUMENTS: ${{ inputs.fuzz-arguments }}
        INPUT_BINARY: ${{ inputs.binary }}
      run: '"$GITHUB_ACTION_PATH/scripts/action" test'

    - if: failure() && steps.test.outputs.findings != ''
      uses: actions/upload-artifact@v4
      with:
        name: ${{ inputs.artifact-name }}
        path: ${{ steps.test.outputs.findings }}
