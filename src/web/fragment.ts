// The URL's fragment holds the token, the tab, the theme and the open mail. The page keeps nothing else across a reload.

type Name = 'token' | 'tab' | 'theme' | 'mail'

export function fragmentValue(name: Name): string | null {
  return parameters().get(name)
}

export function setFragmentValue(name: Name, value: string): void {
  const changed = parameters()
  changed.set(name, value)
  history.replaceState(null, '', `#${changed}`)
}

function parameters(): URLSearchParams {
  return new URLSearchParams(location.hash.slice(1))
}
