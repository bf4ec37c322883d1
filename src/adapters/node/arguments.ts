// Checks of arguments, under the codes with which Node refuses them.

import { nodeError } from './errors.ts'

type Kind = 'boolean' | 'function' | 'number' | 'object' | 'string'

export const MAX_INT32 = 0x7fff_ffff
export const MAX_UINT32 = 0xffff_ffff

/** Throws unless `value` is of that kind. Neither `null` nor a list counts as an object. */
export function checkType(value: unknown, name: string, kind: Kind): void {
  if (typeof value === kind && value !== null && !Array.isArray(value)) return
  throw wrongType(name, kind === 'object' ? 'an object' : `a ${kind}`)
}

/** Like `checkType`, but `undefined` passes. */
export function checkOptional(value: unknown, name: string, kind: Kind): void {
  if (value !== undefined) checkType(value, name, kind)
}

export function checkWholeNumber(value: number, name: string, max: number): void {
  checkType(value, name, 'number')
  if (Number.isInteger(value) && value >= 0 && value <= max) return
  throw nodeError('ERR_OUT_OF_RANGE', `\`${name}\` must be a whole number from 0 to ${max}.`, RangeError)
}

export function wrongType(name: string, expected: string): Error {
  return nodeError('ERR_INVALID_ARG_TYPE', `\`${name}\` must be ${expected}.`, TypeError)
}
