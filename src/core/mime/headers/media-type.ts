import standardTypes from 'mime/types/standard.js'
import { invalid, printable } from '../../errors.ts'
import { checkLine } from '../checks.ts'

/** A Content-Type: `type` is in lower case, and each parameter is `name=value` as it will be written. */
export interface MediaType {
  type: string
  parameters: string[]
}

export const UNKNOWN_TYPE = 'application/octet-stream'

type Extensions = Readonly<Record<string, readonly string[]>>

/** The table of `mime/lite`, whose own module would build its maps on import. */
const STANDARD_TYPES: Extensions = standardTypes
/** Everyday attachments that it leaves out, because their types are vendors' own. */
const VENDOR_TYPES: Extensions = {
  'application/vnd.openxmlformats-officedocument.wordprocessingml.document': ['docx'],
  'application/vnd.openxmlformats-officedocument.spreadsheetml.sheet': ['xlsx'],
  'application/vnd.openxmlformats-officedocument.presentationml.presentation': ['pptx'],
  'application/vnd.ms-excel': ['xls'],
  'application/vnd.ms-powerpoint': ['ppt'],
  'application/vnd.oasis.opendocument.text': ['odt'],
  'application/vnd.oasis.opendocument.spreadsheet': ['ods'],
  'application/vnd.oasis.opendocument.presentation': ['odp'],
  'application/vnd.apple.pkpass': ['pkpass'],
  'application/vnd.rar': ['rar'],
  'application/x-7z-compressed': ['7z'],
  'application/x-tar': ['tar'],
  'text/vcard': ['vcf'],
}

export function typeOfFile(filename: string): string | undefined {
  const extension = /\.(\w+)$/.exec(filename)?.[1]?.toLowerCase()
  if (extension === undefined) return undefined
  for (const table of [VENDOR_TYPES, STANDARD_TYPES]) {
    for (const type in table) if (table[type]?.includes(extension)) return type
  }
  return undefined
}

export function extensionOf(type: string): string {
  // A star marks an extension that belongs to another type first.
  return (VENDOR_TYPES[type] ?? STANDARD_TYPES[type])?.[0]?.replace('*', '') ?? 'bin'
}

/** Reads a type and its parameters, in the syntax of RFC 2045 §5.1. */
export function parseMediaType(value: unknown, what: string): MediaType {
  const text = checkLine(value, what).trim()
  const type = /^[\w!#$&^.+-]+\/[\w!#$&^.+-]+/.exec(text)?.[0]
  const parameter = / *; *([\w!#$&^.+*-]+=(?:[\w!#$%&'*+.^`{|}~-]+|"(?:[ !#-[\]-~]|\\[ -~])*"))/y
  const parameters: string[] = []
  let end = type?.length ?? 0
  parameter.lastIndex = end
  for (let match = parameter.exec(text); match?.[1]; match = parameter.exec(text)) {
    parameters.push(match[1])
    end = parameter.lastIndex
  }
  if (type && /^ *;?$/.test(text.slice(end))) return { type: type.toLowerCase(), parameters }
  throw invalid(`${what} must be like "text/csv; charset=utf-8", not "${printable(text, 80)}".`)
}

/** The value of a parameter in lower case, without its quotes. */
export function parameterOf({ parameters }: MediaType, name: string): string | undefined {
  const found = parameters.map((parameter) => parameter.toLowerCase()).find((lower) => lower.startsWith(`${name}=`))
  return found?.slice(name.length + 1).replaceAll('"', '')
}
