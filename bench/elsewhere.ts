import { mailRows, tlsRows } from './rows.ts'

tlsRows()
mailRows()
