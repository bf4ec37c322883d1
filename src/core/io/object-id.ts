const ids = /* @__PURE__ */ new WeakMap<object, number>()
let lastId = 0

/** Returns a number that is unique to this object, for use in the key of a pool or a cache. */
export function idOf(object: object): number {
  const id = ids.get(object) ?? ++lastId
  ids.set(object, id)
  return id
}
