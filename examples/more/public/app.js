const user = await (await fetch("/api/me")).json();
document.getElementById("view").textContent = `${user.name} is at ${location.pathname}`;
