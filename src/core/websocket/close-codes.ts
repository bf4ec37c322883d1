/** The status codes of RFC 6455 §7.4.1. `none` and `abnormal` are only reported, and never sent. */
export const CloseCode = {
  normal: 1000,
  goingAway: 1001,
  protocolError: 1002,
  unsupportedData: 1003,
  none: 1005,
  abnormal: 1006,
  invalidData: 1007,
  policyViolation: 1008,
  tooBig: 1009,
  internalError: 1011,
} as const

/** Whether a Close frame may hold `code`: those of RFC 6455 §7.4, and 1012 to 1014, which IANA added later. */
export function isWireCloseCode(code: number): boolean {
  if (!Number.isInteger(code)) return false
  return (code >= 1000 && code <= 1003) || (code >= 1007 && code <= 1014) || (code >= 3000 && code <= 4999)
}
