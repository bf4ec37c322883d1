// A vitest reporter that ends the run with a table of the portable suite by runtime, and the totals.
import { capabilityTable } from '../suite/capabilities.ts'

const STATES = ['passed', 'failed', 'skipped']
const OTHER = 'other tests'

export default class TableReporter {
  onTestRunEnd(modules, unhandledErrors) {
    const outcomes = [
      ...modules.flatMap((module) => [...module.children.allTests()].map(outcomeOf)),
      // A file that did not load, or a hook that threw, fails the run without failing any test.
      ...modules
        .flatMap((module) => [module, ...module.children.allSuites()])
        .filter((suite) => suite.errors().length > 0)
        .concat(unhandledErrors)
        .map(() => ({ row: OTHER, state: 'failed' })),
    ]
    const count = (state, row?) => outcomes.filter((one) => one.state === state && (!row || one.row === row)).length
    const rows = [...Object.keys(capabilityTable), OTHER].filter((row) => outcomes.some((one) => one.row === row))
    const line = (label, cells) => label.padEnd(12) + cells.map((cell) => String(cell).padStart(9)).join('')
    const table = rows.map((row) =>
      line(
        row,
        STATES.map((state) => count(state, row)),
      ),
    )
    const totals = STATES.map((state) => `${count(state)} ${state}`).join(', ')
    console.log([line('runtime', STATES), ...table, '', totals].join('\n'))
  }
}

function outcomeOf(test) {
  const { state } = test.result()
  return { row: test.meta().runtime ?? OTHER, state: state === 'pending' ? 'skipped' : state }
}
