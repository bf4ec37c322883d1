// HTTP/2's settings, under the names that Node gives them.
import type { Settings } from 'node:http2'
import { checkOptional, MAX_INT32, MAX_UINT32 } from '../node/arguments.ts'
import { nodeError } from '../node/errors.ts'

/** As in `node:http2`: the settings that hold until a peer says otherwise. */
export function getDefaultSettings(): Settings {
  return {
    headerTableSize: 4096,
    enablePush: true,
    initialWindowSize: 65_535,
    maxFrameSize: 16_384,
    maxConcurrentStreams: MAX_UINT32,
    ...headLimits(65_535),
    enableConnectProtocol: false,
  }
}

/** Node gives the one setting under both names. */
export function headLimits(size: number): Record<'maxHeaderSize' | 'maxHeaderListSize', number> {
  return { maxHeaderSize: size, maxHeaderListSize: size }
}

/** The smallest and the largest value of each setting (RFC 9113 §6.5.2). */
const RANGES: Record<string, readonly [min: number, max: number]> = {
  headerTableSize: [0, MAX_UINT32],
  initialWindowSize: [0, MAX_INT32],
  maxFrameSize: [16_384, 16_777_215],
  maxConcurrentStreams: [0, MAX_UINT32],
  maxHeaderListSize: [0, MAX_UINT32],
  maxHeaderSize: [0, MAX_UINT32],
}

/** Refuses the values that Node refuses, even for settings that have no effect here. */
export function checkSettings(settings: Settings): void {
  checkOptional(settings.customSettings, 'customSettings', 'object')
  for (const [name, [min, max]] of Object.entries(RANGES)) {
    const value: unknown = Reflect.get(settings, name)
    if (value === undefined || (typeof value === 'number' && value >= min && value <= max)) continue
    throw nodeError('ERR_HTTP2_INVALID_SETTING_VALUE', `\`${name}\` must be from ${min} to ${max}.`, RangeError)
  }
  for (const name of ['enablePush', 'enableConnectProtocol'] as const) {
    if (settings[name] === undefined || typeof settings[name] === 'boolean') continue
    throw nodeError('ERR_HTTP2_INVALID_SETTING_VALUE', `\`${name}\` must be true or false.`, TypeError)
  }
}
