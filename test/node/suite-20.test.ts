import { reportSuite } from '../launch/report.ts'

await reportSuite('node20')
