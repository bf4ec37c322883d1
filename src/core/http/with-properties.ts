type Extended<T, P> = { clone(): Extended<T, P> } & T & P

/**
 * Shadows properties of a Request or Response that its constructor refuses or cannot set, and keeps them in clones.
 * A subclass would not do: Node's constructors call a subclass's getters before it has any state.
 */
export function withProperties<T extends Request | Response, P extends object>(
  message: T,
  properties: P,
): Extended<T, P> {
  const descriptors: PropertyDescriptorMap = Object.getOwnPropertyDescriptors(properties)
  descriptors.clone = { value: () => withProperties(clone(message), properties), configurable: true, writable: true }
  return Object.defineProperties(message, descriptors) as Extended<T, P>
}

function clone<T>(message: T): T {
  return Object.getPrototypeOf(message).clone.call(message)
}
